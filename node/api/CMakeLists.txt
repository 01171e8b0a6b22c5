add_library(tidemark_api STATIC
    access.c catalog.c changes.c confine.c cursor.c entries.c expiries.c fields.c histogram.c
    operations.c parse.c plain.c proposals.c range_index.c readers.c request.c service.c txn.c)
target_link_libraries(tidemark_api PUBLIC tidemark_engine tidemark_security PRIVATE tidemark_json)

tidemark_test(range_index_test SOURCES tests/range_index_test.c LIBRARIES tidemark_api)

tidemark_test(api_txn_test SOURCES tests/txn_test.c LIBRARIES tidemark_api)
