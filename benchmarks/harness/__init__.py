"""What every suite shares: processes, timing, the results file and the reports."""
