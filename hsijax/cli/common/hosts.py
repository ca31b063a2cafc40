"""The options of the commands that run on several hosts."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option


@dataclass
class Hosts:
    distributed: Annotated[
        bool, Option("--distributed", help="Join the other processes of a TPU pod or Slurm job.")
    ] = False
    coordinator: Annotated[
        str | None, Option(help="Or join them by hand, at process 0.", metavar="HOST:PORT")
    ] = None
    processes: Annotated[int | None, Option(help="How many there are.", metavar="N")] = None
    process_id: Annotated[int | None, Option(help="This one's, from 0.", metavar="K")] = None

    def join(self) -> None:
        from hsijax.parallel.hosts import join_hosts

        by_hand = self.coordinator, self.processes, self.process_id
        if self.distributed or any(value is not None for value in by_hand):
            join_hosts(*by_hand)
