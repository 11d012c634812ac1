"""What a station keeps: history, flight log, MQTT backlog and IQ."""
