#define BOOST_TEST_MODULE trlmdb
#include <boost/test/unit_test.hpp>
