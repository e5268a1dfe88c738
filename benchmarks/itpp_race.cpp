// Times IT++'s sphere decoder on real-valued problems, and writes the levels that it chose.
// Usage: itpp_race PROBLEMS ANSWERS ROWS COLUMNS LEVELS COUNT RADIUS
#include <itpp/itcomm.h>

#include <chrono>
#include <fstream>
#include <iostream>
#include <string>
#include <vector>

int main(int, char **arguments) {
  const int rows = std::stoi(arguments[3]), columns = std::stoi(arguments[4]);
  const int levels = std::stoi(arguments[5]), count = std::stoi(arguments[6]);
  const double radius = std::stod(arguments[7]);

  std::ifstream problems(arguments[1], std::ios::binary);
  std::vector<itpp::mat> channels(count, itpp::mat(rows, columns));
  std::vector<itpp::vec> received(count, itpp::vec(rows));
  for (int item = 0; item < count; item++) {
    problems.read(reinterpret_cast<char *>(channels[item]._data()), sizeof(double) * rows * columns);
    problems.read(reinterpret_cast<char *>(received[item]._data()), sizeof(double) * rows);
  }
  if (!problems) return 1;

  itpp::ND_UPAM modulator(columns, levels);
  std::vector<itpp::QLLRvec> decisions(count, itpp::QLLRvec(columns * itpp::levels2bits(levels)));
  const auto start = std::chrono::steady_clock::now();
  for (int item = 0; item < count; item++)
    if (modulator.sphere_decoding(received[item], channels[item], radius, 1e3, 1.5, decisions[item])) return 2;
  std::cout << std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() << "\n";

  std::ofstream answers(arguments[2], std::ios::binary);
  for (const auto &decision : decisions) {
    itpp::bvec bits(decision.size());
    for (int bit = 0; bit < decision.size(); bit++) bits(bit) = decision(bit) < 0;
    const itpp::vec symbols = modulator.modulate_bits(bits);
    answers.write(reinterpret_cast<const char *>(symbols._data()), sizeof(double) * columns);
  }
}
