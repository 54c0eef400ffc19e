"""Small parts that every layer uses. They import nothing else of livoxd."""
