"""What every layer shares: threads, memory, checks and small linear algebra."""
