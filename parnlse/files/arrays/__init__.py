"""The arrays and tables that users bring, in the formats in which they save them."""
