add_subdirectory(preload)
add_subdirectory(sim)
add_subdirectory(fuzz)
