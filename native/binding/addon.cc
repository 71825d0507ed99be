// The addon's functions, which types/addon.d.ts declares.

#include <napi.h>

#include <functional>

#include "binding/handles.h"
#include "binding/runs.h"
#include "core/device.h"
#include "core/error.h"

namespace matheron::binding {
namespace {

using Call = const Napi::CallbackInfo&;

Runs& runs_of(Napi::Env env) {
  Runs* const runs = env.GetInstanceData<Runs>();
  if (runs == nullptr) throw Error("INTERNAL", "the addon has not been started");
  return *runs;
}

Backend& backend_of(Napi::Env env) { return runs_of(env).backend(); }

template <class Items, class Name>
Napi::Array names_of(Napi::Env env, const Items& items, const Name& name) {
  const Napi::Array names = Napi::Array::New(env);
  for (const auto& item : items) names.Set(names.Length(), std::string(name(item)));
  return names;
}

template <class T>
Napi::Value value_of(Napi::Env env, const T& value) {
  if constexpr (std::is_same_v<T, std::vector<std::string_view>>) {
    return names_of(env, value, std::identity{});
  } else {
    return Napi::Value::From(env, value);
  }
}

Napi::Value start(Call call) {
  const Napi::Env env = call.Env();
  if (env.GetInstanceData<Runs>() != nullptr || !call[2].IsFunction()) {
    throw Error("INTERNAL", "the addon is started once, with a callback");
  }
  const Device& device =
      start_device(call[0].As<Napi::Number>().Int32Value(), call[1].As<Napi::String>().Utf8Value());
  env.SetInstanceData(new Runs(env, device.backend, call[2].As<Napi::Function>()));

  const Napi::Object result = Napi::Object::New(env);
  for (const auto& [name, property] : device.properties) {
    result.Set(name, std::visit([&](const auto& value) { return value_of(env, value); }, property));
  }
  result.Set("operations", names_of(env, operations(), std::mem_fn(&Operation::name)));
  return result;
}

Napi::Value compile(Call call) {
  const Napi::Env env = call.Env();
  require(call[0].IsTypedArray() &&
              call[0].As<Napi::TypedArray>().TypedArrayType() == napi_float64_array,
          "a Float64Array");
  const auto words = call[0].As<Napi::Float64Array>();
  auto executable = std::make_shared<const Executable>(
      decode_program({words.Data(), words.ElementLength()}), backend_of(env));

  const Napi::Object result = Napi::Object::New(env);
  result.Set("arenaBytes", static_cast<double>(executable->arena_bytes()));
  result.Set("handle", wrap_program(env, std::move(executable)));
  return result;
}

Napi::Value run(Call call) {
  const Napi::Env env = call.Env();
  Runs& runs = runs_of(env);
  auto executable = unwrap_program(call[0]);
  const auto given = call[1].As<Napi::Array>();
  const auto kept = call[2].As<Napi::Array>();
  // A getter may change the list, so its length is read once.
  const std::uint32_t count = given.Length();
  require(count == executable->inputs().size(), "an array for each of the program's inputs");
  std::vector<Buffer> inputs;
  for (std::uint32_t i = 0; i < count; ++i) {
    const Napi::Value input = given[i];
    inputs.push_back(input.IsTypedArray() ? upload(executable->backend(), input)
                                          : unwrap_buffer(input));
  }
  std::vector<bool> keep(executable->outputs().size());
  for (std::uint32_t i = 0; i < keep.size(); ++i) keep[i] = kept.Get(i).ToBoolean();
  const auto id = runs.start(env, std::move(executable), std::move(inputs), std::move(keep));
  return Napi::Number::New(env, static_cast<double>(id));
}

Napi::Value cancel(Call call) {
  runs_of(call.Env()).cancel(call[0].As<Napi::Number>().Int64Value());
  return call.Env().Undefined();
}

Napi::Value write(Call call) {
  return wrap_buffer(call.Env(), upload(backend_of(call.Env()), call[0]));
}

Napi::Value read(Call call) {
  return download(call.Env(), backend_of(call.Env()), unwrap_buffer(call[0]));
}

Napi::Value release(Call call) {
  release_buffer(call[0]);
  return call.Env().Undefined();
}

Napi::Value pooled_bytes(Call call) {
  return Napi::Number::New(call.Env(), static_cast<double>(backend_of(call.Env()).pooled_bytes()));
}

Napi::Value free_bytes(Call call) {
  return Napi::Number::New(call.Env(), static_cast<double>(backend_of(call.Env()).free_bytes()));
}

Napi::Value readbacks(Call call) {
  return Napi::Number::New(call.Env(), static_cast<double>(backend_of(call.Env()).readbacks()));
}

/// No C++ exception may reach Node as anything but a JavaScript error.
template <Napi::Value (*kFunction)(Call)>
Napi::Value guarded(Call call) {
  try {
    return kFunction(call);
  } catch (...) {
    throw_in_javascript(call.Env(), std::current_exception());
    return {};
  }
}

Napi::Object initialise(Napi::Env env, Napi::Object exports) {
  exports.Set("start", Napi::Function::New<guarded<start>>(env));
  exports.Set("compile", Napi::Function::New<guarded<compile>>(env));
  exports.Set("run", Napi::Function::New<guarded<run>>(env));
  exports.Set("cancel", Napi::Function::New<guarded<cancel>>(env));
  exports.Set("write", Napi::Function::New<guarded<write>>(env));
  exports.Set("read", Napi::Function::New<guarded<read>>(env));
  exports.Set("release", Napi::Function::New<guarded<release>>(env));
  exports.Set("pooledBytes", Napi::Function::New<guarded<pooled_bytes>>(env));
  exports.Set("freeBytes", Napi::Function::New<guarded<free_bytes>>(env));
  exports.Set("readbacks", Napi::Function::New<guarded<readbacks>>(env));
  return exports;
}

}  // namespace

NODE_API_MODULE(matheron, initialise)

}  // namespace matheron::binding
