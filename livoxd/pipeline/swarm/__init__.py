"""From what teammates send to the names in our messages. It opens no socket, and reads no clock."""
