"""How a topic of Kafka is read."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field, field_validator

from pmuclean.settings.section import Section


class StreamSettings(Section):
    delay_s: float = Field(2.0, ge=0, le=60)
    """How much of what follows a frame is awaited before it goes to `cleaned_live`. More is later and more accurate,
    and lets frames come further out of order."""

    context_s: int = Field(15, ge=5, le=240)
    """How much of the past is cleaned along with the new frames. A longer gap stays empty in `cleaned_live`."""

    interval_s: float = Field(3.0, ge=0.1, le=60)
    """Time from one batch of messages to the next."""

    ingest_interval_s: float = Field(60.0, ge=1, le=3600)
    """Time from one commit to `ingested` and `rejects` to the next."""

    senders_by_key: bool = True
    """Tell C37.118 devices that share an IDCODE apart by their messages' keys. Turn it off if keys change."""

    # Both may hold passwords, so they are left out of every dump of the settings.
    kafka: dict[str, str] = Field(default_factory=dict, exclude=True, repr=False)
    """Options of Kafka's Java client, by name, such as `security.protocol` and `sasl.jaas.config`."""

    replay: dict[str, str] = Field(default_factory=dict, exclude=True, repr=False)
    """Options of librdkafka for `pmuclean replay`, beside those that follow from `stream.kafka`."""

    @field_validator("kafka", "replay", mode="before")
    @classmethod
    def _flat(cls, options: Any) -> Any:
        return dict(_flattened(options)) if isinstance(options, Mapping) else options


def _flattened(options: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """TOML reads a name with dots as tables within tables."""
    for key, value in options.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            items = value if isinstance(value, list) else [value]
            text = ",".join(str(item).lower() if isinstance(item, bool) else str(item) for item in items)
            yield f"{prefix}{key}".removeprefix("kafka."), text
