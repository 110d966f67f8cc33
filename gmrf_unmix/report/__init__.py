"""What people and programs are told about a result."""
