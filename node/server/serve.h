/* `tidemark serve`: one node as a process. */
#pragma once

/* Runs a node until SIGTERM or SIGINT, and returns the exit code. argv[0] is "serve". Call it
 * before the process has started a thread. */
int serve_main(int argc, char **argv);
