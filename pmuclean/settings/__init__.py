"""The one validated settings object. `pmuclean.config` builds it from TOML and `--set`."""

from typing import Self

from pydantic import Field, model_validator

from pmuclean.settings.detect import DetectSettings
from pmuclean.settings.devices import DeviceSettings
from pmuclean.settings.fill import FillSettings
from pmuclean.settings.input import InputSettings
from pmuclean.settings.methods import HankelSettings, PageSettings, PublishedSettings
from pmuclean.settings.operations import GateSettings, IngestSettings, LakeSettings, SparkSettings
from pmuclean.settings.pmu import PmuSettings
from pmuclean.settings.section import Section
from pmuclean.settings.stream import StreamSettings
from pmuclean.settings.train import TrainSettings
from pmuclean.settings.window import WindowSettings


class Config(Section):
    input: InputSettings = InputSettings()
    ingest: IngestSettings = IngestSettings()
    detect: DetectSettings = DetectSettings()
    devices: DeviceSettings = DeviceSettings()
    fill: FillSettings = FillSettings()
    published: PublishedSettings = PublishedSettings()
    hankel: HankelSettings = HankelSettings()
    page: PageSettings = PageSettings()
    window: WindowSettings = WindowSettings()
    train: TrainSettings = TrainSettings()
    stream: StreamSettings = StreamSettings()
    gates: GateSettings = GateSettings()
    lake: LakeSettings = LakeSettings()
    spark: SparkSettings = SparkSettings()
    pmu: dict[str, PmuSettings] = Field(default_factory=dict)  # the inventory, by ID

    @model_validator(mode="after")
    def _one_pmu_for_each_name(self) -> Self:
        owners = {pmu_id: pmu_id for pmu_id in self.pmu}
        for pmu_id, alias in ((pmu_id, alias) for pmu_id, own in self.pmu.items() for alias in own.aliases):
            if (other := owners.setdefault(alias, pmu_id)) != pmu_id:
                raise ValueError(f'"{alias}" names both "{other}" and "{pmu_id}". Take it from the aliases of one')
        return self

    @classmethod
    def sections(cls) -> dict[str, Section]:
        """Each with its defaults. `pmu.ID` stands for those of the inventory."""
        return {name: own for name, own in cls() if isinstance(own, Section)} | {"pmu.ID": PmuSettings()}
