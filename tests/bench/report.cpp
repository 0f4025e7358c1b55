// Turns lines of "SECTION SYSTEM METRIC VALUE" into tables of medians and ratios, and a chart.
#include <fmt/core.h>

#include <algorithm>
#include <fstream>
#include <iostream>
#include <map>
#include <optional>

#include "tests/bench/bench.hpp"

namespace trlmdb::bench {
namespace {

// The first system that a section names is the one that its ratios are of.
struct Section {
  std::string name;
  Words systems{};
  Words metrics{};
  std::map<std::pair<std::string, std::string>, std::vector<double>> samples{};

  std::optional<double> median(const std::string& system, const std::string& metric) const {
    const auto found = samples.find({system, metric});
    if (found == samples.end()) return std::nullopt;
    std::vector<double> sorted = found->second;
    std::ranges::sort(sorted);
    return sorted[sorted.size() / 2];
  }
};

std::vector<Section> read_results(const std::string& path) {
  const auto note = [](Words& known, const std::string& word) {
    if (std::ranges::find(known, word) == known.end()) known.push_back(word);
  };
  std::vector<Section> sections;
  std::ifstream results(path);
  double value = 0;
  for (std::string name, system, metric; results >> name >> system >> metric >> value;) {
    auto section = std::ranges::find(sections, name, &Section::name);
    if (section == sections.end()) section = sections.insert(section, {name});
    note(section->systems, system);
    note(section->metrics, metric);
    section->samples[{system, metric}].push_back(value);
  }
  return sections;
}

std::string figure(std::optional<double> value) {
  if (!value) return "";
  return *value >= 100 ? fmt::format("{:.0f}", *value) : fmt::format("{:.3g}", *value);
}

std::string spaced(std::string name) {
  std::ranges::replace(name, '_', ' ');
  return name;
}

void print_table(const Section& section) {
  const std::string& subject = section.systems.front();
  std::string heading = "| " + spaced(section.name) + " |";
  for (const std::string& system : section.systems) heading += ' ' + spaced(system) + " |";
  for (const std::string& system : section.systems) {
    heading += system == subject ? "" : " x " + spaced(system) + " |";
  }
  std::cout << '\n' << heading << "\n|";
  for (size_t column = 0; column < 2 * section.systems.size(); column++) std::cout << "---|";
  for (const std::string& metric : section.metrics) {
    std::cout << "\n| " << spaced(metric) << " |";
    for (const std::string& system : section.systems) {
      std::cout << ' ' << figure(section.median(system, metric)) << " |";
    }
    for (const std::string& system : section.systems) {
      const auto ours = section.median(subject, metric);
      const auto theirs = section.median(system, metric);
      if (system != subject) {
        std::cout << ' ' << figure(ours && theirs ? std::optional(*ours / *theirs) : std::nullopt) << " |";
      }
    }
  }
  std::cout << '\n';
}

void draw_chart(const Section& local, const std::string& path) {
  constexpr int left = 130;
  constexpr int top = 50;
  constexpr int row_height = 26;
  constexpr double width = 440;
  // The ceiling neither syncs nor stores, so it is no yardstick for those rows.
  const Words metrics{"create",    "overwrite", "unlink",         "first_read",
                      "warm_read", "stat",      "eight_creating", "eight_reading"};
  std::vector<double> ratios;
  ratios.reserve(metrics.size());
  for (const std::string& metric : metrics)
    ratios.push_back(local.median("trlmdb", metric).value() / local.median("ceiling", metric).value());
  const double unit = width / std::max(1.0, std::ranges::max(ratios));
  const size_t bottom = top + ratios.size() * row_height;

  std::ofstream svg(path);
  svg << fmt::format(
             R"(<svg xmlns="http://www.w3.org/2000/svg" width="640" height="{}" font-family="sans-serif" font-size="13">)",
             bottom + 30)
      << "\n"
         R"(<rect width="100%" height="100%" fill="white"/>)"
         "\n"
      << R"(<text x="10" y="26" font-size="15">Speed of a replicating trlmdb mount, as a share of the FUSE ceiling</text>)"
         "\n";
  for (size_t row = 0; row < ratios.size(); row++) {
    const size_t y = top + row * row_height;
    svg << fmt::format(R"(<text x="{}" y="{}" text-anchor="end">{}</text>)", left - 8, y + 14,
                       spaced(metrics[row]))
        << fmt::format(R"(<rect x="{}" y="{}" width="{:.0f}" height="19" fill="#3b6ea5"/>)", left, y,
                       ratios[row] * unit)
        << fmt::format(R"(<text x="{:.0f}" y="{}">{:.2f}</text>)",
                       left + std::max(1.0, ratios[row]) * unit + 6, y + 14, ratios[row])
        << '\n';
  }
  svg << fmt::format(
             R"(<path d="M{0:.0f} {1}V{2}" stroke="#c2571a" stroke-width="2"/><text x="{0:.0f}" y="{3}" text-anchor="middle">ceiling</text>)",
             left + unit, top - 6, bottom, bottom + 16)
      << "\n</svg>\n";
}

}  // namespace

void report(const Words& words) {
  for (const Section& section : read_results(words.at(0))) {
    print_table(section);
    if (section.name == "local") draw_chart(section, words.at(1));
  }
}

}  // namespace trlmdb::bench
