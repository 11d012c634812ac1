# Alert rules for stations and for `edgevor watch`, scraped under job names that begin "edgevor".
# The stations have applied their own delays, so a beacon's alarm is passed on at once.
groups:
  - name: edgevor-beacons
    rules:
      - alert: EdgevorBeaconAlarm
        expr: max by (station, beacon, alarm, source) (edgevor_alarm_raised{severity="alarm"}) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }}: beacon {{ $labels.beacon }} has a {{ $labels.alarm }} alarm"

      - alert: EdgevorBeaconWarning
        expr: max by (station, beacon) (edgevor_beacon_state{state="warning"}) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}: beacon {{ $labels.beacon }} is near a limit, or in doubt"

      - alert: EdgevorSilent
        expr: max by (station, beacon) (edgevor_beacon_state{state="silent"}) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} sends no live record: the beacon is unwatched"

      - alert: EdgevorMonitorImpaired
        expr: max by (station, beacon) (edgevor_beacon_state{state="impaired"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} can't judge beacon {{ $labels.beacon }}: our fault, not the beacon's"

      - alert: EdgevorNotFromTheAir
        expr: max by (station, beacon) (edgevor_beacon_state{state=~"simulated|replayed"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} sends simulated or replayed data"

      # Whatever the rules above miss, such as a beacon that flits between their states.
      - alert: EdgevorNotHealthy
        expr: min by (station, beacon) (edgevor_beacon_healthy) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}: beacon {{ $labels.beacon }} has not been healthy for 10 minutes"

  - name: edgevor-blind-spots
    rules:
      - alert: EdgevorScrapeFailing
        expr: up{job=~"edgevor.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} doesn't answer"

      - alert: EdgevorNoBeacons
        expr: absent(edgevor_beacon_healthy)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No beacon is being watched at all"

      # A broker that has lost its retained messages no longer knows of a dead station.
      - alert: EdgevorStationVanished
        expr: >-
          count by (station) (last_over_time(edgevor_beacon_healthy[1d]))
          unless count by (station) (edgevor_beacon_healthy)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} was there within the last day, and is gone"

      - alert: EdgevorWatchWithoutBroker
        expr: edgevor_watch_broker_up == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost the broker"

  - name: edgevor-stations
    rules:
      - alert: EdgevorStoreFailing
        expr: min by (station) (edgevor_store_up) == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} can't store its records"

      - alert: EdgevorRecordsDropped
        expr: >-
          max by (station) (increase(edgevor_dropped_records_total[15m])) > 0
          or max by (station) (increase(edgevor_overflows_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has dropped data"

      - alert: EdgevorBacklog
        expr: max by (station) (edgevor_backlog_records and edgevor_mqtt_up) > 600
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} can't deliver its records"

      - alert: EdgevorNoGps
        expr: min by (station) (edgevor_gps_fix) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has no GPS fix"

      - alert: EdgevorDiskLow
        expr: min by (station) (edgevor_disk_free_bytes) < 150e6
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has under 150 MB free"

      - alert: EdgevorHot
        expr: max by (station) (edgevor_temperature_celsius) > 80
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is above 80 °C"
