"""Reading device exports and tables onto a regular time index, and preparing them for a model.

`read` opens one recording and `read_subjects` a table of many. `pick_column`, `mask_nonwear` and `change_epoch` prepare
the result. `limits` holds the sizes past which a file is refused.
"""

from hsmm_stan.io import limits
from hsmm_stan.io.columns import pick_column
from hsmm_stan.io.epochs import change_epoch, mask_nonwear
from hsmm_stan.io.reading import read, read_subjects

__all__ = ["change_epoch", "limits", "mask_nonwear", "pick_column", "read", "read_subjects"]
