include(CMakePackageConfigHelpers)

install(TARGETS trlmdb_shared trlmdb_static EXPORT trlmdb INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY ${public_headers}/ TYPE INCLUDE)
install(FILES api/packaging/trlmdb.3 DESTINATION ${CMAKE_INSTALL_MANDIR}/man3)
install(DIRECTORY api/examples TYPE DOC)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/trlmdb)
write_basic_package_version_file(trlmdb-config-version.cmake COMPATIBILITY SameMajorVersion)
install(EXPORT trlmdb NAMESPACE trlmdb:: FILE trlmdb-targets.cmake DESTINATION ${package_folder})
install(FILES api/packaging/trlmdb-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/trlmdb-config-version.cmake
        DESTINATION ${package_folder})

# Relative to the .pc file, so that it is right for whichever prefix is given when installing.
file(RELATIVE_PATH pc_to_includes ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(api/packaging/trlmdb.pc.in trlmdb.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/trlmdb.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
