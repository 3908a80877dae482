"""Device exports and tables, read onto a regular time index. See docs/reference/file-formats.md."""

from hsmm_stan.io import limits
from hsmm_stan.io.columns import pick_column
from hsmm_stan.io.epochs import change_epoch, mask_nonwear
from hsmm_stan.io.reading import read, read_subjects

__all__ = ["change_epoch", "limits", "mask_nonwear", "pick_column", "read", "read_subjects"]
