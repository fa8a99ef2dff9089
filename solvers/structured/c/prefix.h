/* Every external symbol begins with this prefix. Give each controller of a program its own. */
#ifndef DDSMPC_PREFIX
#define DDSMPC_PREFIX ddsmpc_
#endif
