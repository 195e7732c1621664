"""State files: their format, their checksums, and how the ranks write and read them."""
