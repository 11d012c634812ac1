"""Times and figures as the report and the messages spell them."""

import math
from datetime import UTC, datetime


def clock_text(utc_s: float, *, date: bool = True) -> str:
    if not math.isfinite(utc_s):
        return "an unknown time" if date else "–"
    moment = datetime.fromtimestamp(math.floor(utc_s + 0.5), UTC)
    return moment.strftime("%Y-%m-%d %H:%M:%S UTC" if date else "%H:%M:%S")


def duration_text(duration_s: float) -> str:
    if duration_s < 9.95:
        return f"{duration_s:.1f} s"
    minutes, seconds = divmod(round(duration_s), 60)
    hours, minutes = divmod(minutes, 60)
    if hours >= 48:
        return f"{round(hours / 24)} days"
    if hours:
        return f"{hours} h {minutes:02} min"
    return f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"


def degrees_text(angle_deg: float | None, digits: int = 2, *, signed: bool = False) -> str:
    if angle_deg is None or not math.isfinite(angle_deg):
        return "–"
    return f"{angle_deg:{'+' if signed else ''}z.{digits}f}°".replace("-", "−")


def radial_text(radial_deg: float, digits: int = 1) -> str:
    if not math.isfinite(radial_deg):
        return "–"
    return f"{round(radial_deg, digits) % 360:0{4 + digits if digits else 3}.{digits}f}°"
