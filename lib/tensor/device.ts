// Which device computes. The choice follows the asynchronous calls made under it, so a model's own
// code never names one, and an array moves to the device of the program that reads it.

import { AsyncLocalStorage } from 'node:async_hooks';
import { requireMemory } from '../data/memory.js';
import * as check from '../data/options.js';
import { MatheronError, messageOf } from '../errors.js';
import { type Device, withAddon } from './addon.js';

/** A device, or `auto`: the GPU if there is one and the work fits in its memory, and the CPU otherwise. */
export type DeviceChoice = Device | 'auto';

/** What anything that computes can be told. */
export interface DeviceOptions {
  /** `cpu` by default, or `MATHERON_DEVICE`, or the choice of an enclosing `withDevice`. */
  device?: DeviceChoice;
}

/** The GPU that `cuda` means, or why there is none. */
export type Gpu =
  | {
      readonly available: true;
      readonly name: string;
      /** Its compute capability, such as `8.6`. */
      readonly capability: string;
      /** In bytes. */
      readonly memory: number;
      /** The versions of CUDA that the driver supports, and that the addon was built with. */
      readonly driver: string;
      readonly toolkit: string;
    }
  | { readonly available: false; readonly reason: string };

const PRESET = process.env.MATHERON_DEVICE || 'cpu';
/** Here `auto` means the GPU, until it runs out of memory and the scope becomes `cpu`. */
const scopes = new AsyncLocalStorage<{ choice: DeviceChoice }>();
let found: Gpu | undefined;

/** Looks for a GPU, the first time that it is called. */
export function gpu(): Gpu {
  try {
    found ??= withAddon((_, machine) => {
      const { name, capability, memory, driver, toolkit } = machine as Addon.Gpu;
      return { available: true, name, capability, memory, driver, toolkit };
    }, 'cuda');
  } catch (error) {
    found = { available: false, reason: messageOf(error) };
  }
  return { ...found };
}

/** A choice that can be honoured: with no GPU, `auto` is `cpu` and `cuda` is an error. */
export function checkDevice(value: unknown, name: string): DeviceChoice {
  const choice = check.oneOf('auto', 'cpu', 'cuda')(value, name);
  if (choice === 'cpu') return choice;
  const status = gpu();
  if (status.available) return choice;
  if (choice === 'auto') return 'cpu';
  throw new MatheronError('DEVICE_UNAVAILABLE', `${name} is 'cuda', but ${status.reason}, or use 'cpu' or 'auto'.`);
}

/** @internal */
export function currentChoice(): DeviceChoice {
  return scopes.getStore()?.choice ?? (PRESET === 'cpu' ? PRESET : checkDevice(PRESET, 'MATHERON_DEVICE'));
}

/** @internal */
export function deviceOf(choice: DeviceChoice): Device {
  return choice === 'cpu' ? 'cpu' : 'cuda';
}

/** @internal */
export function currentDevice(): Device {
  return deviceOf(currentChoice());
}

/** @internal The bytes that a run on the GPU could use now. */
export function freeOnGpu(): number {
  return withAddon((addon) => addon.freeBytes(), 'cuda');
}

/** @internal Refuses work that the current device cannot hold. `auto` finds that out by trying each. */
export function requireRoom(bytes: number, work: string, remedy: string): void {
  const choice = currentChoice();
  if (choice === 'cpu') requireMemory(bytes, work, remedy);
  if (choice === 'cuda') requireMemory(bytes, `${work} on the GPU`, remedy, freeOnGpu);
}

/** @internal As `withDevice`, for a checked choice. A process that stays on one device never pays for scopes. */
export function under<T>(choice: DeviceChoice, work: () => T): T {
  const inherited = scopes.getStore()?.choice ?? (PRESET === 'auto' ? undefined : PRESET);
  return choice === inherited ? work() : scopes.run({ choice }, work);
}

/** Runs `work`, and every asynchronous step that it starts, on a device. */
export function withDevice<T>(device: DeviceChoice, work: () => T): T {
  check.callback()(work, 'work');
  return under(checkDevice(device, 'device'), work);
}

/** @internal Whether work that failed on the GPU should be repeated on the CPU, where its scope then stays. */
export function retreats(choice: DeviceChoice, error: unknown): boolean {
  if (choice !== 'auto' || !(error instanceof MatheronError) || error.code !== 'OUT_OF_MEMORY') return false;
  const scope = scopes.getStore();
  if (scope) scope.choice = 'cpu';
  return true;
}

/** @internal Runs `work` on the device that some unchecked options ask for. */
export function placed<T>(options: unknown, work: () => T): T {
  const given = check.isRecord(options) ? options.device : undefined;
  return under(given === undefined ? currentChoice() : checkDevice(given, 'options.device'), work);
}

/** @internal Wraps a function, or decorates a method, to run it on the `device` of its options, which come last. */
export function takesDevice<This, Args extends unknown[], Made>(
  make: (this: This, ...args: Args) => Promise<Made>,
  _context?: unknown,
): (this: This, ...args: Args) => Promise<Made> {
  return async function (...args) {
    const last = args.findLast((arg) => arg !== undefined);
    // With the options left out, the last argument may be another library's tensor, on a device of its own.
    return placed(check.isRecord(last) && 'data' in last ? {} : last, () => make.apply(this, args));
  };
}

interface Resident {
  readonly deviceChoice: DeviceChoice;
}

/** @internal Decorates a class, to run its own methods under each instance's choice, whoever calls them. */
export function keepsDevice({ prototype }: { prototype: Resident }, _context: unknown): void {
  for (const [name, { value: method }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    if (name === 'constructor' || typeof method !== 'function') continue;
    Object.defineProperty(prototype, name, {
      value(this: Resident, ...args: unknown[]) {
        return under(this.deviceChoice, () => Reflect.apply(method, this, args));
      },
    });
  }
}
