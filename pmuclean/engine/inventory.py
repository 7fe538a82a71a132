"""Apply the inventory to deliveries: one name for each PMU, its scale factors, and none of those left out."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pmuclean.engine.series import Delivery
from pmuclean.frames.channels import quantity
from pmuclean.lake.operator import INVENTORY
from pmuclean.settings.pmu import PmuSettings

Inventory = Mapping[str, PmuSettings]


def ids_by_alias(inventory: Inventory) -> dict[str, str]:
    return {alias: pmu_id for pmu_id, own in inventory.items() for alias in own.aliases}


def names_of(inventory: Inventory, pmu_id: str) -> tuple[str, ...]:
    """All under which the PMU may stand in `ingested`."""
    return pmu_id, *(inventory[pmu_id].aliases if pmu_id in inventory else ())


def as_listed(rows: Iterable[Delivery], inventory: Inventory) -> Iterator[Delivery]:
    ids = ids_by_alias(inventory)
    for row in rows:
        if (own := inventory.get(pmu_id := ids.get(row.pmu_id, row.pmu_id))) is None:
            yield row
        elif not own.exclude:
            scale = {str(name): factor for name, factor in own.scale.items()}
            factors = np.array([[scale.get(name, scale.get(quantity(name), 1.0))] for name in row.channels])
            yield replace(row, pmu_id=pmu_id, values=row.values * factors if scale and row.channels else row.values)


def renamed(frames: pa.Table, inventory: Inventory) -> pa.Table:
    """Input frames under the names that they are cleaned by."""
    if not (ids := ids_by_alias(inventory)) or not len(frames):
        return frames
    sent = frames["pmu_id"].cast(pa.string()).combine_chunks().dictionary_encode()
    names = pa.array([ids.get(name, name) for name in sent.dictionary.to_pylist()], pa.string())
    return frames.set_column(frames.column_names.index("pmu_id"), "pmu_id", names.take(sent.indices))


def inventory_table(inventory: Inventory) -> pa.Table:
    rows = [
        own.model_dump()
        | {"pmu_id": pmu_id, "aliases": "\n".join(own.aliases) or None, "excluded": own.exclude}
        | {"v_scale": own.scale.get("v_mag", 1.0), "i_scale": own.scale.get("i_mag", 1.0)}
        for pmu_id, own in sorted(inventory.items())
    ]
    return pa.Table.from_pylist(rows, INVENTORY.schema)
