#include <climits>
#include <filesystem>
#include <fstream>
#include <ios>
#include <map>
#include <random>
#include <string>

#include "harness.hpp"
#include "runtime/cgroups.hpp"

namespace {

/// The quota of a process that belongs to `groups`, under a root that holds these files.
int quota_given(const std::string& groups, std::map<std::string, std::string> files) {
  namespace fs = std::filesystem;
  const fs::path root =
      fs::temp_directory_path() / ("catebounds" + std::to_string(std::random_device()()));
  files["groups"] = groups;
  for (const auto& [name, text] : files) {
    fs::create_directories((root / name).parent_path());
    std::ofstream((root / name).string(), std::ios::binary) << text;
  }
  const int quota = catebounds::cpu_quota((root / "groups").string(), root.string());
  fs::remove_all(root);
  return quota;
}

}  // namespace

TEST(the_tightest_quota_above_a_process_counts) {
  CHECK(quota_given("0::/slurm/job/step\n", {{"cpu.max", "800000 100000"},
                                             {"slurm/job/cpu.max", "250000 100000"},
                                             {"slurm/job/step/cpu.max", "max 100000"},
                                             {"slurm/other/cpu.max", "100000 100000"}}) == 3);
}

TEST(quotas_of_the_first_cgroup_version_are_read) {
  CHECK(quota_given("5:cpuset:/pinned\n4:cpu,cpuacct:/job\n",
                    {{"cpu/cpu.cfs_quota_us", "-1"},
                     {"cpu/cpu.cfs_period_us", "100000"},
                     {"cpu/job/cpu.cfs_quota_us", "200000"},
                     {"cpu/job/cpu.cfs_period_us", "100000"},
                     {"cpu/pinned/cpu.cfs_quota_us", "100000"},
                     {"cpu/pinned/cpu.cfs_period_us", "100000"}}) == 2);
}

TEST(a_container_sees_its_quota_at_the_root) {
  CHECK(quota_given("0::/not/mounted\n", {{"cpu.max", "50000 100000"}}) == 1);
  CHECK(quota_given("0::/\n", {{"cpu.max", "max 100000"}}) == INT_MAX);
}
