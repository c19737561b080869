"""The broker: the connection, the outbox, and what goes on which topic."""
