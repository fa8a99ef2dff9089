#include "ocp.h"
