"""Where an unfinished training is kept, on any file system that Spark reaches."""

from contextlib import suppress
from dataclasses import dataclass

from pmuclean.forecast.model import Arrays, pack, unpack
from pmuclean.storage.systems import locate


@dataclass(frozen=True)
class Checkpoints:
    folder: str  # an absolute path or a URI

    def load(self, name: str) -> dict[str, Arrays] | None:
        """The last state saved under the name; None if there is none that can be read."""
        system, folder = locate(self.folder)
        try:
            with system.open_input_stream(f"{folder}/{name}.npz") as file:
                return unpack(file.read())
        except (FileNotFoundError, ValueError):
            return None

    def save(self, name: str, state: dict[str, Arrays]) -> None:
        system, folder = locate(self.folder)
        system.create_dir(folder)
        with system.open_output_stream(f"{folder}/{name}.part") as file:
            file.write(pack(state))
        system.move(f"{folder}/{name}.part", f"{folder}/{name}.npz")

    def clear(self) -> None:
        system, folder = locate(self.folder)
        with suppress(FileNotFoundError):
            system.delete_dir(folder)
