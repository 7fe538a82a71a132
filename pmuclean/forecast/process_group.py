"""The ranks of a data-parallel training, joined by gloo."""

import ipaddress
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import numpy as np
import torch
from torch import distributed

from pmuclean.forecast.scaling import Total, alone

_TIMEOUT = timedelta(minutes=10)


@contextmanager
def joined(rank: int, n_ranks: int, address: str, port: int) -> Iterator[Total]:
    """Meet the other ranks at rank 0's address, and get the function that adds an array up over all of them."""
    if n_ranks == 1:
        yield alone
        return
    host = socket.gethostbyname(address)
    if ipaddress.ip_address(host).is_loopback:
        loopback = next(name for _, name in socket.if_nameindex() if name.startswith("lo"))
        os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback)
    # Left to itself, the store would listen on every interface of the machine.
    listener = socket.create_server((host, port)).detach() if rank == 0 else None
    store = distributed.TCPStore(host, port, n_ranks, rank == 0, _TIMEOUT, master_listen_fd=listener)
    distributed.init_process_group("gloo", store=store, rank=rank, world_size=n_ranks, timeout=_TIMEOUT)
    try:
        yield _all_reduce
    finally:
        distributed.destroy_process_group()


def _all_reduce(array: np.ndarray) -> np.ndarray:
    summed = torch.tensor(array)
    distributed.all_reduce(summed)
    return summed.numpy()
