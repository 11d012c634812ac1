# What the package loads on first use, spelt out for type checkers and editors.
from edgevor.api import AlarmRecord as AlarmRecord
from edgevor.api import BearingRecord as BearingRecord
from edgevor.api import InputError as InputError
from edgevor.api import SummaryRecord as SummaryRecord
from edgevor.api import decode_file as decode_file
from edgevor.api import decode_samples as decode_samples

__version__: str
