#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

// The measuring half of the benchmark; run.sh sets the systems up. Each workload checks every byte
// that it reads, and prints lines of "METRIC VALUE".
namespace trlmdb::bench {

using Words = std::vector<std::string>;

void local(const Words& words);         // DIR FILES MIB
void together(const Words& words);      // DIR PROGRAMS FILES_EACH
void lag(const Words& words);           // FROM TO WRITES
void burst(const Words& words);         // FROM TO FILES
void transfer(const Words& words);      // FROM TO MIB
void probe(const Words& words);         // DIR SHAPE COUNT, on what fill() made
void list(const Words& words);          // DIR EXPECTED_COUNT
void worst_wait(const Words& words);    // FILE METRIC COMMAND: the slowest open of the file meanwhile
void scatter(const Words& words);       // FILE
void history(const Words& words);       // DIR autosaves|manual STEPS COMMAND, which runs after each
void slowest_read(const Words& words);  // DIR
void fill(const Words& words);          // STORE SHAPE COUNT
void verify(const Words& words);        // STORE COUNT, of the flat shape
void engine(const Words& words);        // DIR trlmdb|lmdb KEYS
void delay(const Words& words);         // PORT TO_PORT MILLISECONDS
void report(const Words& words);        // RESULTS CHART

void require(bool holds, std::string_view what);
uint64_t number(const std::string& word);
void emit(std::string_view metric, double value);

// Incompressible, and the same for the same seed.
std::string pattern(uint64_t seed, size_t size);

// Where item `index` of a filled store is, below its one table. The shapes are flat, deep, versions and
// deleted.
std::string key_in_shape(std::string_view shape, uint64_t index);
inline std::string small_value(uint64_t index) {
  return "value-" + std::to_string(index);
}

template <class Work>
double seconds_for(Work work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

template <class Step>
double seconds_for_each(uint64_t count, Step step) {
  return seconds_for([&] {
           for (uint64_t index = 0; index < count; index++) step(index);
         }) /
         static_cast<double>(count);
}

}  // namespace trlmdb::bench
