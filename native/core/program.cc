#include "core/program.h"

#include <cmath>

#include "core/error.h"

namespace matheron {
namespace {

constexpr int kMaxNesting = 32;

/// Appends a list of new slots to the program and returns their numbers.
std::vector<Index> read_slots(WordReader& reader, Program& program) {
  std::vector<Index> numbers(reader.count());
  for (Index& number : numbers) {
    number = std::ssize(program.slots);
    const DType dtype = reader.choice(DType::kInt32);
    program.slots.push_back({dtype, reader.integer(0, kMaxElements)});
  }
  return numbers;
}

Program read_program(WordReader& reader, int depth) {
  require(depth <= kMaxNesting, "loops nested at most 32 deep");
  Program program;
  program.input_count = std::ssize(read_slots(reader, program));

  for (Index nodes = reader.count(); nodes > 0; --nodes) {
    Node node;
    node.operation = reader.extent();
    node.inputs.resize(reader.count());
    for (Index& slot : node.inputs) slot = reader.integer(0, std::ssize(program.slots) - 1);
    node.outputs = read_slots(reader, program);
    node.attributes.resize(reader.count());
    for (double& attribute : node.attributes) attribute = reader.number();
    for (Index bodies = reader.count(); bodies > 0; --bodies) {
      node.bodies.push_back(read_program(reader, depth + 1));
    }
    program.nodes.push_back(std::move(node));
  }

  std::vector<bool> returned(program.slots.size());
  program.outputs.resize(reader.count());
  for (Index& slot : program.outputs) {
    slot = reader.integer(program.input_count, std::ssize(program.slots) - 1);
    require(!returned[slot], "distinct outputs");
    returned[slot] = true;
  }
  return program;
}

}  // namespace

double WordReader::number() {
  require(!words_.empty(), "more words");
  const double word = words_.front();
  words_ = words_.subspan(1);
  return word;
}

Index WordReader::integer(Index min, Index max) {
  const double word = number();
  require(word >= static_cast<double>(min) && word <= static_cast<double>(max) &&
              word == std::floor(word),
          "an integer within its range");
  return static_cast<Index>(word);
}

Program decode_program(std::span<const double> words) {
  WordReader reader(words);
  Program program = read_program(reader, 0);
  require(reader.exhausted(), "nothing after the program");
  return program;
}

}  // namespace matheron
