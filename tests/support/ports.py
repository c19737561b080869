"""Loopback ports that belong to one test."""

import socket

HOST = "127.0.0.1"


def reserved_socket():
    """It refuses connections. Linux lets a server share its port, and hands it to no other test."""
    reservation = socket.socket()
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind((HOST, 0))
    return reservation
