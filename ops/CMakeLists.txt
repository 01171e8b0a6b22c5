add_executable(tidemark_command
    bench/command.c bench/driver.c bench/histogram.c bench/workloads.c command/arguments.c
    command/certs.c command/cluster.c command/commands.c command/console.c command/dev.c
    command/dev_node.c command/dispatch.c command/editor.c command/flags.c command/help.c
    command/index.c command/inspect.c command/lease.c command/log.c command/main.c command/map.c
    command/member.c command/moment.c command/output.c command/read.c command/retention.c
    command/shell.c command/status.c command/strays.c command/token.c command/tour.c
    command/transaction.c command/verify.c command/watch.c command/words.c command/write.c)
target_link_libraries(tidemark_command PRIVATE tidemark_client tidemark_engine tidemark_json
                                               tidemark_runtime_base tidemark_server
                                               tidemark_settings PkgConfig::EDIT)
set_target_properties(tidemark_command PROPERTIES
    OUTPUT_NAME tidemark RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

add_subdirectory(files)
add_subdirectory(packaging)
add_subdirectory(rescue)
