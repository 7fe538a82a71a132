"""The one validated settings object. `pmuclean.config` builds it from TOML and `--set`."""

from pmuclean.settings.detect import DetectSettings
from pmuclean.settings.devices import DeviceSettings
from pmuclean.settings.fill import FillSettings
from pmuclean.settings.input import InputSettings
from pmuclean.settings.methods import HankelSettings, PageSettings, PublishedSettings
from pmuclean.settings.operations import GateSettings, IngestSettings, LakeSettings, SparkSettings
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
