"""What is minimised, and how an answer is certified. Internal."""
