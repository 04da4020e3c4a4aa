include "box.pxi"
