"""The numerical methods. They know arrays, and nothing of files or options."""
