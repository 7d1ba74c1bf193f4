/* All that vectorised loops share. */
#include "dispatch.h"
#include "elementary.h"
#include "lanes.h"
