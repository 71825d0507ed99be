import { dtypeCode } from '../../data/dtype.js';
import { around } from '../../data/shape.js';
import { zerosLike } from '../autodiff.js';
import { apply, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';

/** The real and the imaginary part. */
export type Complex = readonly [Tensor, Tensor];

export const MAX_FOURIER_LENGTH = 2 ** 26;

const transform: Primitive<{ axis: number; inverse: boolean }> = {
  name: 'fft',
  kind: 'native',
  encode: ({ inputs: [x], attributes: { axis, inverse } }) => [
    dtypeCode(x.dtype),
    Number(inverse),
    ...around(x.shape, axis),
  ],
  // The transform's adjoint is the one of the other sign.
  vjp: ({ outputs, attributes: { axis, inverse } }, [real, imaginary]) =>
    fft([real ?? zerosLike(outputs[0]), imaginary ?? zerosLike(outputs[1])], axis, !inverse),
};

/** The discrete Fourier transform along an axis whose length is a power of two. The inverse is not scaled. */
export function fft(x: Complex, axis: number, inverse = false): Complex {
  const [real, imaginary] = apply(transform, x, { axis, inverse }, x);
  return [real, imaginary];
}
