cmake_minimum_required(VERSION 3.20)
project(dhdc_ros)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)

file(GLOB interfaces RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES builtin_interfaces geometry_msgs)

# ROS's PyPI wheels export include paths of the machine that built them, which CMake rejects.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target ${imported})
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    set(present "")
    foreach(folder ${folders})
      if(EXISTS "${folder}")
        list(APPEND present "${folder}")
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${present}")
  endif()
endforeach()

# rosidl has already called ament_python_install_package() for this name, with an empty __init__.py.
ament_get_python_install_dir(python_folder)
configure_file(${PROJECT_NAME}/__init__.py rosidl_generator_py/${PROJECT_NAME}/__init__.py COPYONLY)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_folder}/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

function(install_script template name destination)
  # --symlink-install needs the execute bit on the file in the build folder.
  configure_file(resource/${template} ${CMAKE_BINARY_DIR}/scripts/${name} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${CMAKE_BINARY_DIR}/scripts/${name} DESTINATION ${destination})
endfunction()

# Each module of nodes/ that can be run becomes an executable for `ros2 run` and launch_ros.
file(GLOB modules CONFIGURE_DEPENDS ${PROJECT_NAME}/nodes/*.py)
foreach(module ${modules})
  file(STRINGS ${module} runnable REGEX "^if __name__ == ")
  if(runnable)
    get_filename_component(node ${module} NAME_WE)
    install_script(node.sh.in ${node} lib/${PROJECT_NAME})
  endif()
endforeach()

if(NOT BUILT_BY_PIP)  # pip writes its own
  install_script(dhdc.py.in dhdc bin)
endif()

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(tests test WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR} TIMEOUT 3600)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
