# Everything that `cmake --install` installs. The prefix may be chosen as late as that.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

target_sources(tidemark_command PRIVATE completion.c manual.c)

add_custom_command(OUTPUT tidemark.1 tidemark.bash DEPENDS tidemark_command
                   COMMAND tidemark_command manual > tidemark.1
                   COMMAND tidemark_command completion bash > tidemark.bash)
add_custom_target(tidemark_installable ALL DEPENDS tidemark.1 tidemark.bash tidemark_shared)

set(made ${CMAKE_CURRENT_BINARY_DIR})
set(cmake_directory ${CMAKE_INSTALL_LIBDIR}/cmake/tidemark)

install(TARGETS tidemark_command)
install(FILES ${made}/tidemark.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${made}/tidemark.bash RENAME tidemark
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES tidemark.conf ../monitoring/alerts.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/tidemark)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/ DESTINATION ${CMAKE_INSTALL_DOCDIR})

set_target_properties(tidemark_shared PROPERTIES
    EXPORT_NAME tidemark PUBLIC_HEADER ${PROJECT_SOURCE_DIR}/node/client/tidemark.h)
install(TARGETS tidemark_shared EXPORT tidemark INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT tidemark NAMESPACE tidemark:: FILE tidemarkConfig.cmake
        DESTINATION ${cmake_directory})
write_basic_package_version_file(tidemarkConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${made}/tidemarkConfigVersion.cmake DESTINATION ${cmake_directory})

file(RELATIVE_PATH include_from_lib ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(tidemark.pc.in tidemark.pc @ONLY)
install(FILES ${made}/tidemark.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

# The unit names the binary by its whole path, which is known only while installing.
install(CODE "
    get_filename_component(bin \"${CMAKE_INSTALL_BINDIR}\" ABSOLUTE
                           BASE_DIR \"\${CMAKE_INSTALL_PREFIX}\")
    configure_file(\"${CMAKE_CURRENT_SOURCE_DIR}/tidemark.service.in\" \"${made}/tidemark.service\"
                   @ONLY)")
install(FILES ${made}/tidemark.service DESTINATION lib/systemd/system)
install(FILES sysusers.conf RENAME tidemark.conf DESTINATION lib/sysusers.d)
