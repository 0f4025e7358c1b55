#include "engine/index/rules.hpp"

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/index/locals.hpp"

namespace trlmdb::rules {
namespace {

using RuleKind = Directive::Kind;

std::shared_ptr<const Rules> compile(const Transaction& txn) {
  auto rules = std::make_shared<Rules>();
  for (const Directive& rule : list(txn)) {
    PatternList& patterns = rule.kind == RuleKind::local   ? rules->local
                            : rule.kind == RuleKind::merge ? rules->merge
                                                           : rules->no_history;
    if (rule.kind == RuleKind::no_history) rules->latest_no_history = rule.time;
    try {
      patterns.add(Pattern(rule.body));
    } catch (const Error& error) {
      log(Severity::warning, std::string("a rule from a peer is not obeyed: ") + error.what());
    }
  }
  return rules;
}

Directive stored_or_new(const Transaction& txn, RuleKind kind, std::string_view pattern) {
  const Directive rule{kind, std::string(pattern), 0};
  return directives::find(txn, rule.key()).value_or(rule);
}

}  // namespace

std::shared_ptr<const Rules> in_force(const Transaction& txn) {
  thread_local std::pair<uint64_t, std::shared_ptr<const Rules>> last;
  if (const uint64_t sum = directives::sum(txn); !last.second || last.first != sum)
    last = {sum, compile(txn)};
  return last.second;
}

bool may_stay_local(const Transaction& txn, const Path& path) {
  const std::shared_ptr<const Rules> rules = in_force(txn);
  const std::string_view text = path.text();
  return rules->local.matches(text) || locals::find(txn, path) ||
         (text.ends_with('~') && rules->local.matches(text.substr(0, text.size() - 1)));
}

std::vector<Directive> list(const Transaction& txn) {
  std::vector<Directive> all;
  const auto note = [&](const Directive& rule) {
    if (rule.is_in_force()) all.push_back(rule);
  };
  for (const RuleKind kind : {RuleKind::local, RuleKind::merge, RuleKind::no_history}) {
    if (directives::for_each(txn, note, kind) > 0)
      log(Severity::error, "a rule is damaged, and is not obeyed. Run `trlmdb check --repair`");
  }
  std::ranges::stable_sort(all, {}, &Directive::time);
  return all;
}

bool add(Transaction& txn, RuleKind kind, std::string_view pattern, Instant now) {
  const Pattern checked(pattern);
  Directive rule = stored_or_new(txn, kind, pattern);
  if (rule.is_in_force()) return false;
  const std::vector<Directive> others = list(txn);
  if (others.size() >= max_count) throw Error(EDQUOT, "a store has up to 1,000 rules. Remove one first");
  rule.generation++;
  rule.time = others.empty() ? now : std::max(now, others.back().time.next());
  directives::merge(txn, rule);
  return true;
}

bool remove(Transaction& txn, RuleKind kind, std::string_view pattern) {
  Directive rule = stored_or_new(txn, kind, pattern);
  if (!rule.is_in_force()) return false;
  rule.generation++;
  directives::merge(txn, rule);
  return true;
}

}  // namespace trlmdb::rules
