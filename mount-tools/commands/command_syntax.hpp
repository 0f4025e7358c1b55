#pragma once

#include <CLI/CLI.hpp>

#include "engine/base/text.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/commands/commands.hpp"

namespace trlmdb::tools {

using Run = void (*)(const Arguments&);

// Declares one command: its operands and options, and the fields of Arguments that they fill.
class Command {
 public:
  Command(CLI::App& parent, Arguments& arguments, const char* name, const char* summary, const char* example,
          Run run)
      : app_(*parent.add_subcommand(name, summary)), arguments_(arguments) {
    app_.footer(std::string("Example:\n  ") + example);
    app_.callback([run, &arguments, operands = operands_] {
      operands->assign();
      run(arguments);
    });
  }

  template <class Field>
  Command& required(const char* name, Field Arguments::*field, const char* help) {
    CLI::Option* const option = add(name, arguments_.*field, help);
    option->get_positional() ? void(operands_->required++) : void(option->required());
    if (option->get_positional() && (operands_->required > 1 || operands_->first_default == Default::none))
      option->type_name("REQUIRED");
    return *this;
  }

  template <class Field>
  Command& optional(const char* name, Field Arguments::*field, const char* help,
                    const char* value_name = "") {
    add(name, arguments_.*field, help)->type_name(value_name);
    return *this;
  }

  Command& flag(const char* name, bool Arguments::*field, const char* help) {
    app_.add_flag(name, arguments_.*field, help);
    return *this;
  }

  // What drops or replaces much has no default. With `all_or_none`, the optional operands come together.
  enum class Default { none, working_directory, all_or_none };
  Command& store(Default kind = Default::working_directory) {
    operands_->first_default = kind;
    return required("STORE", &Arguments::target,
                    kind == Default::none
                        ? "a store's folder, or its mount point"
                        : "a store's folder, or its mount point; by default, the one that you are in");
  }
  Command& path(Default kind = Default::none) {
    operands_->first_default = kind;
    operands_->first_is_path = true;
    return required("PATH", &Arguments::target,
                    kind == Default::none
                        ? "a path below a mount point, or below a store's folder"
                        : "a path below a mount point, or below a store's folder; by default .");
  }
  Command& json() { return flag("--json", &Arguments::json, "print JSON, one object a line"); }
  Command& escaped() {
    return flag("-e,--escaped", &Arguments::escaped,
                R"(read \xHH and \\ in TABLE and KEY, as ls prints them)");
  }
  Command& retention() {
    return optional("--older-than", &Arguments::older_than,
                    "keep what was replaced or deleted less than this long ago", "AGE")
        .optional("--keep-last", &Arguments::keep_last, "keep this many versions of each file", "N")
        .flag("--dry-run", &Arguments::dry_run, "only list what would go");
  }
  Command& key() {
    return required("TABLE", &Arguments::table, "a table; '' for the files at the root")
        .required("KEY", &Arguments::key, "a key")
        .escaped();
  }

 private:
  // They are gathered first, since only their number shows whether the first was left out.
  struct Operands {
    using Setter = std::function<void(const std::string&)>;
    std::vector<std::pair<std::string, Setter>> fields;
    size_t required = 0;
    Default first_default = Default::none;
    bool first_is_path = false;
    std::vector<std::string> words;

    // Then it is more likely the last operand that was forgotten.
    bool may_mean_a_store() const {
      if (words.empty()) return false;
      const bool looks_like_a_path = words[0].starts_with('.') || words[0].find('/') != std::string::npos;
      return Target::is_store(words[0]) ||
             (looks_like_a_path && fields.at(1).first != "DEST" && fields.at(1).first != "URL");
    }

    void assign() {
      const bool is_one_short = words.size() + 1 == required ||
                                (first_default == Default::all_or_none && words.size() + 1 == fields.size());

      if (first_default != Default::none && is_one_short && !may_mean_a_store()) {
        const auto store = Target::store_of_working_directory();
        if (store) words.insert(words.begin(), first_is_path ? "." : *store);
      }
      if (words.size() < required) throw CLI::RequiredError(fields.at(words.size()).first);
      for (size_t index = 0; index < words.size(); index++) fields.at(index).second(words[index]);
    }
  };

  // CLI11 would take an empty word for a missing one, and a table or a key may be empty.
  template <class Text>
  CLI::Option* add(const char* name, Text& field, const char* help) {
    Operands::Setter set = [&field](const std::string& word) { field = word; };
    if (*name != '-') {
      operands_->fields.emplace_back(name, std::move(set));
      set = [operands = operands_](const std::string& word) { operands->words.push_back(word); };
    }
    const auto assign = [set](const CLI::results_t& words) {
      set(words.at(0));
      return true;
    };
    return app_.add_option(name, assign, help)->expected(1);
  }

  CLI::Option* add(const char* name, std::optional<uint64_t>& field, const char* help) {
    const auto assign = [&field](const CLI::results_t& words) {
      return (field = parse_number(words.at(0))).has_value();
    };
    return app_.add_option(name, assign, help)->expected(1);
  }

  CLI::App& app_;
  Arguments& arguments_;
  std::shared_ptr<Operands> operands_ = std::make_shared<Operands>();
};

}  // namespace trlmdb::tools
