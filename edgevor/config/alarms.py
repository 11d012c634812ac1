"""Settings of the alarms and of the IQ kept as evidence."""

from edgevor.config.values import Section


class AlarmSettings(Section):
    record: bool = False
