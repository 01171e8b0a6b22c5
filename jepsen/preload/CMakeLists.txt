# For tests only: it has no install rule, and nothing links to it.
add_library(jepsen_preload MODULE calls.c ledger.c)
target_link_libraries(jepsen_preload PRIVATE Threads::Threads)
# It is loaded ahead of a sanitizer's runtime, and into programs that have none.
target_compile_options(jepsen_preload PRIVATE -fno-sanitize=all)
target_link_options(jepsen_preload PRIVATE -fno-sanitize=all)
set_target_properties(jepsen_preload PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/jepsen)
