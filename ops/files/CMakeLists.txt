# Reads records from any source of bytes, and knows nothing of the command or the cluster.
add_library(tidemark_records STATIC
    csv.c csv_cell.c csv_layout.c csv_row.c entry_line.c input.c json_record.c json_stream.c
    names.c records.c seen_keys.c)
target_link_libraries(tidemark_records PUBLIC tidemark_json PRIVATE PkgConfig::XXHASH)

target_sources(tidemark_command PRIVATE
    account.c export.c file_source.c import.c loader.c progress.c)
target_link_libraries(tidemark_command PRIVATE tidemark_records)

tidemark_test(records_test SOURCES tests/records_test.c LIBRARIES tidemark_records)
