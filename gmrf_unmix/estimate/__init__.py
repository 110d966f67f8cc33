"""What is learned from a sample of the stack: its noise, its prior and its faults."""
