"""The daemon's parts, wired together, and taken down in the order that loses nothing."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

from edgevor import __version__
from edgevor.config.settings import Settings
from edgevor.daemon.alarms import AlarmKeeper
from edgevor.daemon.delivery import Delivery, Made
from edgevor.daemon.reception import Reception
from edgevor.daemon.vitals import Vitals
from edgevor.errors import EdgevorError
from edgevor.gps.stamper import open_stamper
from edgevor.health import Health, MqttHealth
from edgevor.outputs.mqtt import Publisher
from edgevor.outputs.mqtt_messages import Status
from edgevor.outputs.terminal import Printer
from edgevor.pipeline import Pipeline
from edgevor.records import BearingRecord, format_time
from edgevor.sources.live import LiveSource
from edgevor.store.iq import IqArchive
from edgevor.store.writer import Store

if TYPE_CHECKING:
    from edgevor.outputs.dashboard import Dashboard

_SPARE_PORTS = 10


class Station:
    """Building it checks everything and starts nothing but the web server.

    `stack` gets what must be closed. `may_wait` says that no one has asked for a stop yet.
    """

    def __init__(
        self,
        settings: Settings,
        source: LiveSource,
        printer: Printer | None,
        stack: ExitStack,
        may_wait: Callable[[], bool],
    ) -> None:
        self.settings, self.source = settings, source
        stream = source.info
        self.store = store = stack.enter_context(Store(settings.state_folder, settings))
        self.stamper = open_stamper(stream, settings)
        stack.callback(self.stamper.close)
        keeper = AlarmKeeper(settings, stream, store)
        labels = [beacon.label for beacon in settings.beacons]
        pipeline = Pipeline(
            stream,
            settings,
            stamper=self.stamper,
            monitor=keeper.monitor,
            first_seq={label: store.first_seq(label) for label in labels},
        )

        self.publisher = None
        if settings.mqtt:
            status = Status(
                station=settings.station,
                state="online",
                version=__version__,
                source=stream.kind,
                replay=not stream.live,
                mode=settings.mode,
                interval_s=settings.interval_s,
                beacons=labels,
            )
            self.publisher = Publisher(settings, store, status, keeper.note_retained)
        self.delivery = Delivery(
            store, self.publisher, printer, lambda: not stream.live and may_wait()
        )
        stack.callback(self.delivery.close)
        self.reception = Reception(
            self.source, pipeline, keeper, self.delivery, settings.duration_s
        )

        self.archive = IqArchive(store.folder, settings, store.run_id, lossless=not stream.live)
        stack.callback(self.archive.close)
        pipeline.receiver.narrowband = self.archive.feed
        self.latest: dict[str, BearingRecord] = {}
        self.reception.observers += [self.archive.note, self._note]
        self.active_alarms = keeper.monitor.active
        self._vitals = Vitals(store.folder)
        self._health_observers: list[Callable[[Health], None]] = []
        self.url = self._serve(pipeline, stack) if settings.http else None

    def health(self) -> Health:
        """The station's state now, which the dashboard and the metrics are shown too."""
        health = Health(
            station=self.settings.station,
            version=__version__,
            time=format_time(time.time()),
            source=self.source.health(),
            gps=self.stamper.gps_health(),
            clock=self.stamper.clock_health(),
            mqtt=self.publisher.health() if self.publisher else MqttHealth(),
            store=self.store.health(),
            overflows=self.delivery.overflows + self.archive.overflows,
        )
        health.store.problem = health.store.problem or self.archive.problem
        self._vitals.fill(health)
        for observe in self._health_observers:
            observe(health)
        return health

    def _note(self, record: Made) -> None:
        if isinstance(record, BearingRecord):
            self.latest[record.beacon] = record

    def _serve(self, pipeline: Pipeline, stack: ExitStack) -> str:
        from edgevor.outputs.dashboard import Dashboard
        from edgevor.outputs.metrics import Metrics

        metrics = Metrics(self.settings, replay=not self.source.info.live)
        for alarm in self.active_alarms():
            metrics.publish(alarm)
        dashboard = _listening(
            self.settings,
            lambda settings: Dashboard(
                settings,
                state_dir=self.store.folder,
                metrics=metrics,
                spectrum=pipeline.receiver.spectrum,
                limits=pipeline.monitor.limits,
                active_alarms=self.active_alarms,
                samples_flowing=self.reception.samples_flowing,
            ),
        )
        stack.callback(dashboard.close)
        self.reception.observers += [metrics.publish, dashboard.publish]
        self._health_observers += [metrics.publish_health, dashboard.publish_health]
        return dashboard.url


def _listening(settings: Settings, make: Callable[[Settings], "Dashboard"]) -> "Dashboard":
    """A port that was asked for must be had. The default one gives way to the next that is free."""
    assert settings.http
    ports = [settings.http.port]
    if "http" not in settings.model_fields_set:
        ports = [*range(ports[0], ports[0] + _SPARE_PORTS), 0]
    while True:
        address = settings.http._replace(port=ports.pop(0))
        dashboard = make(settings.model_copy(update={"http": address}))
        try:
            dashboard.start()
        except EdgevorError:
            if not ports:
                raise
        else:
            return dashboard
