"""The algorithms of Ghasemmehdi and Agrell's "Faster Projection in Sphere Decoding", with their counts.

These follow the paper to the line. To find closest points quickly, use `spheredec.closest`.
"""

from spheredec.paper._claims import Claim
from spheredec.paper._decode import Run, decode, fincke_pohst
from spheredec.paper._reproduction import reproduce

__all__ = ["Claim", "Run", "decode", "fincke_pohst", "reproduce"]
