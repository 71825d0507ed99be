// The PCA-GP baseline for fields: an independent GP for each leading principal component's score.
import { GaussianProcess } from 'matheron';
import { compile, eigh } from 'matheron/tensor';

/** Fits fields `{ data, shape: [n, …] }`, and returns a model whose `predict` gives their `mean`. */
export async function fitPcaGp(X, Y, rank) {
  const { centre, scores, basis } = await compile((fields) => {
    const rows = fields.cast('float64').reshape([X.length, -1]);
    const centred = rows.sub(rows.mean(0));
    // With fewer rows than outputs, the rows' Gram matrix is the small one.
    const leading = eigh(centred.matmul(centred.transpose())).vectors.slice(-rank, undefined, 1).transpose();
    return { centre: rows.mean(0), scores: leading, basis: leading.matmul(centred) };
  })(Y);
  const models = await Promise.all(
    Array.from({ length: rank }, (_, k) =>
      GaussianProcess.fit(X, scores.data.subarray(k * X.length, (k + 1) * X.length)),
    ),
  );
  const expand = compile((means, rows, offset) => means.transpose().matmul(rows).add(offset));
  return {
    async predict(points) {
      const means = await Promise.all(models.map(async (gp) => (await gp.predict(points, { variance: false })).mean));
      return { mean: (await expand(means, basis, centre)).data };
    },
  };
}
