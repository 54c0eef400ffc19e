"""The one path from datagrams to messages, shared by the service, replays and simulations."""
