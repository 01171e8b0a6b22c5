# For tests only: they have no install rule, and nothing links to them.
function(add_preload name)
    add_library(${name} MODULE ${ARGN})
    target_link_libraries(${name} PRIVATE Threads::Threads)
    # It is loaded ahead of a sanitizer's runtime, and into programs that have none.
    target_compile_options(${name} PRIVATE -fno-sanitize=all)
    target_link_options(${name} PRIVATE -fno-sanitize=all)
    set_target_properties(${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/jepsen)
endfunction()

add_preload(jepsen_preload calls.c ledger.c)
add_preload(jepsen_heap heap.c)
add_preload(jepsen_leak leak.c)
