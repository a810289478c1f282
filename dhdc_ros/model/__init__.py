"""The things being planned for, as arrays. Imports nothing else of the product but its errors."""
