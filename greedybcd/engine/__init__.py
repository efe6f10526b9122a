"""The one loop: choices, stopping, history, threads and progress. Internal."""
