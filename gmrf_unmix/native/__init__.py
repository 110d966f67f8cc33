"""How the hot loops become machine code. Nothing here knows about unmixing."""
