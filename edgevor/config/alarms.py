"""Settings of the alarms, of the IQ kept as evidence, and of `watch`."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from edgevor.config.values import Name, Section

NOMINAL_FM_INDEX = 16.0
_LONGEST_S = 86_400.0

Seconds = Annotated[float, Field(ge=0.0, le=_LONGEST_S)]
Depth = Annotated[float, Field(ge=0.0, le=1.0)]
Size = Annotated[float, Field(ge=0.0, le=1e8)]


def _request(value: object) -> str:
    """Any text names a request to learn; the words for 'no' mean that there is none."""
    text = str(value).strip().lower()
    return "" if text in ("false", "no", "off", "0", "none") else text


def _names(value: object) -> object:
    return [name for name in value.split(",") if name.strip()] if isinstance(value, str) else value


class AlarmSettings(Section):
    """A warning level left out is four fifths of the way to its limit, and a hysteresis left out
    is a fifth of that way, so that changing a limit alone keeps the three in proportion."""

    bearing_limit_deg: float = Field(default=1.0, gt=0.0, le=90.0)
    """How far the bearing may be from the expected one."""
    bearing_warning_deg: float | None = Field(default=None, gt=0.0, le=90.0)
    bearing_hysteresis_deg: float | None = Field(default=None, ge=0.0, le=90.0)
    bearing_delay_s: Seconds = 5.0

    am30_depth_limit: Depth = 0.255
    """The least depth of the 30 Hz AM."""
    am30_depth_warning: Depth | None = None
    am30_depth_hysteresis: Depth | None = None
    am30_depth_delay_s: Seconds = 5.0
    am30_depth_max: Depth = 0.35

    subcarrier_depth_limit: Depth = 0.255
    """The least depth of the subcarrier."""
    subcarrier_depth_warning: Depth | None = None
    subcarrier_depth_hysteresis: Depth | None = None
    subcarrier_depth_delay_s: Seconds = 5.0
    subcarrier_depth_max: Depth = 0.55

    fm_index_limit: float = Field(default=1.0, gt=0.0, le=16.0)
    """How far the FM index may be from 16."""
    fm_index_warning: float | None = Field(default=None, gt=0.0, le=16.0)
    fm_index_hysteresis: float | None = Field(default=None, ge=0.0, le=16.0)
    fm_index_delay_s: Seconds = 5.0

    carrier_level_limit_db: float = Field(default=3.0, gt=0.0, le=100.0)
    """How far the carrier may fall below the expected level."""
    carrier_level_warning_db: float | None = Field(default=None, gt=0.0, le=100.0)
    carrier_level_hysteresis_db: float | None = Field(default=None, ge=0.0, le=100.0)
    carrier_level_delay_s: Seconds = 5.0

    signal_lost_delay_s: Seconds = 5.0
    """How long there may be no bearing: this alarm's limit and its delay are one."""
    signal_lost_warning_s: Seconds | None = None
    """No warning if left out."""
    signal_lost_hysteresis_s: Seconds = 3.0
    """How long the signal must be back."""

    ident_limit_s: float = Field(default=63.0, gt=0.0, le=_LONGEST_S)
    """How long the ident may go unheard. One that is sent every 30 s may be missed once."""
    ident_warning_s: Seconds | None = None
    """No warning if left out."""
    ident_keyed_limit_s: float = Field(default=5.0, ge=1.0, le=_LONGEST_S)
    """How long the tone may stay on."""
    ident_delay_s: Seconds = 0.0
    ident_hysteresis: int = Field(default=1, ge=1, le=100)
    """How many right idents in a row clear the alarm."""

    impaired_cn0_dbhz: float = Field(default=40.0, ge=0.0, le=100.0)
    """Below this C/N₀ the signal is too weak to judge."""
    impaired_delay_s: Seconds = 3.0
    impaired_hysteresis_s: Seconds = 3.0
    impaired_loss_delay_s: Seconds = 30.0
    """How long samples may keep going missing."""

    learn: Annotated[str, BeforeValidator(_request), Field(max_length=64)] = ""
    """Learn the expected bearing and level, once. Another text, such as a date, learns afresh."""
    learn_s: float = Field(default=60.0, ge=1.0, le=_LONGEST_S)

    record: bool = False
    """Keep all narrow-band IQ. Airborne mode does so too, unless `record_max_mb` is 0."""
    record_max_mb: Size = 8000.0
    evidence_max_mb: Size = 500.0
    """0 keeps no evidence."""
    evidence_before_s: float = Field(default=30.0, ge=0.0, le=300.0)
    evidence_after_s: float = Field(default=30.0, ge=0.0, le=3600.0)

    stations: Annotated[tuple[Name, ...], BeforeValidator(_names)] = ()
    """The only stations that `watch` shows. One that is never heard counts as silent."""
    silence_s: float = Field(default=10.0, ge=0.1, le=_LONGEST_S)
    """How long a live record may be overdue before its beacon counts as silent."""
    trust_file_source: bool = False
    """Count records from `file:` as live, for a radio that is piped in."""

    @model_validator(mode="after")
    def _levels_in_order(self) -> Self:
        problems = []
        for name, unit in (("bearing", "_deg"), ("fm_index", ""), ("carrier_level", "_db")):
            limit = getattr(self, f"{name}_limit{unit}")
            if (getattr(self, f"{name}_warning{unit}") or 0.0) > limit:
                problems.append(f"{name}_warning{unit} must not exceed {name}_limit{unit}")
            if (getattr(self, f"{name}_hysteresis{unit}") or 0.0) > limit / 2:
                problems.append(f"{name}_hysteresis{unit} may be half {name}_limit{unit} at most")
        for name in ("am30_depth", "subcarrier_depth"):
            low, high = getattr(self, f"{name}_limit"), getattr(self, f"{name}_max")
            warning = getattr(self, f"{name}_warning")
            hysteresis = getattr(self, f"{name}_hysteresis") or 0.0
            if high - low <= 2 * hysteresis:
                problems.append(f"{name}_max must exceed {name}_limit by twice the hysteresis")
            if warning is not None and not low <= warning < high:
                problems.append(f"{name}_warning must lie between {name}_limit and {name}_max")
        if problems:
            raise ValueError("; ".join(problems))
        return self
